"""Study designs: who is compared with whom, and under which labels."""
