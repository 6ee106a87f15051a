"""python -m spcam"""

from spcam.cli import main

if __name__ == "__main__":
    main()
