from irspnc.cli import main

main()
