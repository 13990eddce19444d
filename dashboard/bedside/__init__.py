"""What the bedside page and the ward page say. The browser sets all of it as text."""
