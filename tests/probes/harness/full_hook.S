// On entry the stack holds the return address, the next instruction's address, rsi and the red zone.
        .intel_syntax noprefix
        .text
        .globl full_hook
        .hidden full_hook
        .type full_hook, @function
full_hook:
        push [rsp + 8]
        pushfq
        .irp saved, r15, r14, r13, r12, r11, r10, r9, r8, rdi, rsi, rbp, rsp, rbx, rdx, rcx, rax
        push \saved
        .endr
        .set registers_size, 18 * 8
        .set program_rsi, registers_size + 16
        .set program_stack, program_rsi + 8 + 128
        mov rax, [rsp + program_rsi]
        mov [rsp + 6 * 8], rax
        lea rax, [rsp + program_stack]
        mov [rsp + 4 * 8], rax

        mov rbx, rsp
        mov rdi, rsp
        and rsp, -16
        cld
        call on_full_probe
        mov rsp, rbx
        mov [rsp + 17 * 8], rax
        mov rax, [rsp + 6 * 8]
        mov [rsp + program_rsi], rax

        .irp saved, rax, rcx, rdx, rbx, rbp, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15
        pop \saved
        .endr
        cmp qword ptr [rsp + 8], 0
        jne 1f
        popfq
        lea rsp, [rsp + 8]
        ret

        // libc's clone and vfork keep nothing in vector registers, and the child inherits them.
1:      movq xmm15, [rsp + 8]
        lea rsp, [rsp + program_stack - 16 * 8]
        syscall
        movq rcx, xmm15
        jmp rcx
        .size full_hook, . - full_hook

        .section .note.GNU-stack, "", @progbits
