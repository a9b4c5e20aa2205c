"""What runs now or never: operations and door commands. Nothing here is stored for later."""
