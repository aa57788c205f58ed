"""What released versions promised, through the public interface alone.

Programs and stored files depend on all of it. A change that fails one of these tests is wrong:
add tests here, and never edit one to make a change pass.

The files directly in this folder and in `stored/` pin commit 3f991ed. The folders `added_0cd46ed/`
and `stored/0cd46ed/` pin what commit 0cd46ed added, and the folders `added_7ed6de6/` and
`stored/7ed6de6/` pin what commit 7ed6de6 added. Stored outputs were written by those commits, and
are never written again.
"""
