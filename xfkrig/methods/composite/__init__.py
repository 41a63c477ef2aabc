"""What PWFK, FKTM and FPCA kriging share: complete curves, kriged as a sum of parts."""
