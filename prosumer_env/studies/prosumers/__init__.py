"""Study 1: battery prosumers on a nodal market, after Feng and Liu."""
