"""What the named schemes are built on, and the steps that stand in for them."""
