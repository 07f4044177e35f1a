"""The dynamics of one period, and the Gymnasium environments over them."""
