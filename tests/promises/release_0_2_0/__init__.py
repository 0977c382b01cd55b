"""What release 0.2.0 added. Its pipeline and configs are those of 0.1.0."""
