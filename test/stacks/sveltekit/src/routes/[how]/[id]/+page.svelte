<h1>Order</h1>
