"""What the commands about headsets do: examining real ones, and standing in for them."""
