"""What users of release 0.1.0 wrote. If it fails, mend the package: these files do not change."""
