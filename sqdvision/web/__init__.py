"""The control centre over HTTP: the API, the page, and a client."""
