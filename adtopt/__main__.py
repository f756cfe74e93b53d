"""python -m adtopt"""

from adtopt.cli import main

if __name__ == "__main__":
    main()
