"""What released versions promised, through the public interface alone.

Programs and stored files depend on all of it. A change that fails one of these tests is wrong:
add tests here, and never edit one to make a change pass. The files in `stored/` were written by
commit 3f991ed, and are never written again.
"""
