"""The service: HTTP, jobs, storage, file formats, the page and the command line."""
