/* The loader maps the program's libraries next to this one, so its size is part of every recorded address.
   Padding keeps that size the same in every build. */
SECTIONS {
  .padding (NOLOAD) : {
    . = ABSOLUTE(0x1f0000);
  }
}
INSERT AFTER .bss;
