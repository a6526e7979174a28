"""The bill of one meter under one tariff, computed from a file of readings with no grid."""
