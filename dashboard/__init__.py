"""What people look at. Internal: the commands are its interface."""
