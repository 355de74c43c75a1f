all: one two
	cat one two
one two:
	echo $@ >$@
