<script>
  import { page } from '$app/state';
  import { onMount } from 'svelte';

  let { children } = $props();
  onMount(() => (document.title = 'hydrated'));
</script>

<p>order-{page.data.order.state}</p>
{@render children()}
