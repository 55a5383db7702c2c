"""What ties consecutive periods together. Each kind of component is one file."""
