"""One meter's bill, for someone with a file, a tariff and no grid."""
