"""Study 3: refrigerators that sell frequency response, after De Paola and others."""
