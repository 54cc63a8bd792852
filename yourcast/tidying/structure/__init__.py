"""Any cross-tabulation as a long table: first its structure, and then its meaning."""
