"""What goes in: an instance, its checks and its parameters, and the market as arithmetic."""
