"""The gaps of a table whose columns follow a vector autoregression."""
