"""The margins architecture: margins in MW, and the small LP that turns them into a decision."""
