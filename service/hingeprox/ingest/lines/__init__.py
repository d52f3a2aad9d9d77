"""InfluxDB line protocol: each point's tags and fields are a row."""
