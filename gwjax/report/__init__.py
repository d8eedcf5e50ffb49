"""A fit as files to hand over: one self-contained web page, and a table of estimates."""
