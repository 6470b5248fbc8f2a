export { load } from '../../../../../../../examples/recipes/sveltekit-page.js';
