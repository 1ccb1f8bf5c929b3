"""The linear methods of Haber (1997), each a function of a standard form."""
