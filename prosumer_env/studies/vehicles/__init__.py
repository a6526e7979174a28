"""Study 4: vehicle charging coupled to dispatch, after Babonneau and others."""
