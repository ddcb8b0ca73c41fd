"""Where models come from and go to: files, the catalog, plug-ins and workers."""
