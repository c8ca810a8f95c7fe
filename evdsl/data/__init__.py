"""Tables and their cells, from CSV, Excel, Parquet or memory. Formats of one domain are read in `library/`."""
