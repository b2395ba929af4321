"""What the engineer sees: text, pictures, pages and files."""
