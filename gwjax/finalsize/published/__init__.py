"""The two methods of Okada and Nishiura's paper, kept so that its results can be reproduced and compared."""
