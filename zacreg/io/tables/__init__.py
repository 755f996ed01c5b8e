"""Tables whose cells have types: Parquet, workbooks and data frames."""
