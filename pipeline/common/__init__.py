"""What every stage shows its results with: the terminal, and the look of charts."""
