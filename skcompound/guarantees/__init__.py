"""What is proven of a pipeline or a search, and checks of the data."""
