"""Bytes from disks, object stores and web servers, any request to which may fail."""
