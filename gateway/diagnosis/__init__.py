"""`access-gateway check`: looking the store and the targets over, trying a test person, and recording it all."""
