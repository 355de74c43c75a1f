// See ticks.h and fibers.cpp.
        .intel_syntax noprefix
        .text

        .set ticks_left, 0
        .set own_stack, 32
        .set program_stack, 40

#include "runtime/assembly.inc"

function retread_aside
        mov gs:[program_stack], rsp
        mov rsp, gs:[own_stack]
        .irp register, rax, rax, rcx, rdx, rsi, rdi, r8, r9, r10, r11
        push \register
        .endr
        xchg rdi, rsi
        call rsi
        .irp register, r11, r10, r9, r8, rdi, rsi, rdx, rcx, rax, rax
        pop \register
        .endr
        mov rsp, gs:[program_stack]
        cmp eax, eax
        ret
end retread_aside

function retread_pulse
        pushfq
        .cfi_adjust_cfa_offset 8
        save rdi
        cld
        lea rdi, [rip + retread_prepare_pulse]
        call retread_aside
        dec qword ptr gs:[ticks_left]
        jz 1f + 1
1:      test al, 6  // trap_opcode
        restore rdi
        popfq
        .cfi_adjust_cfa_offset -8
        ret
end retread_pulse

function retread_switch_stack
        .irp register, rbp, rbx, r12, r13, r14, r15
        save \register
        .endr
        mov [rdi], rsp
        mov rsp, rsi
        .irp register, r15, r14, r13, r12, rbx, rbp
        restore \register
        .endr
        ret
end retread_switch_stack

function retread_begin_stack
        .cfi_undefined rip
        and rsp, -16
        mov rdi, r13
        call r12
        ud2
end retread_begin_stack

        .section .note.GNU-stack, "", @progbits
