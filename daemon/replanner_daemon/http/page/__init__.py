"""The live map page. Its routes under `/_page/` are private, and change with it."""
