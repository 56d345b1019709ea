"""Plant files, design files, tables and step-test data."""
