"""Study 2: micro-storage on a national market, after De Paola, Angeli and Strbac."""
