// Macros for the routines in assembly language.

.macro  export name
        .globl \name
        .hidden \name
\name:
.endm

.macro  function name
        .type \name, @function
        .p2align 4
        export \name
        .cfi_startproc
.endm

.macro  end name
        .cfi_endproc
        .size \name, . - \name
.endm

.macro  save register
        push \register
        .cfi_adjust_cfa_offset 8
        .cfi_rel_offset \register, 0
.endm

.macro  restore register
        pop \register
        .cfi_adjust_cfa_offset -8
        .cfi_restore \register
.endm
