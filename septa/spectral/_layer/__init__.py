"""What happens inside one layer. A geometry enters the exact solver here."""
