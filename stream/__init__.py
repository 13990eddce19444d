"""All that moves samples. Internal: the commands are its interface."""
