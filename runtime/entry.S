// See entry.h.
#include <asm/unistd.h>

        .intel_syntax noprefix
        .text

#include "runtime/assembly.inc"

// rsi points to the six arguments.
.macro  load_syscall_arguments
        mov rdi, [rsi]
        mov rdx, [rsi + 16]
        mov r10, [rsi + 24]
        mov r8, [rsi + 32]
        mov r9, [rsi + 40]
        mov rsi, [rsi + 8]
.endm

        .set red_zone, 128
        .set registers_size, 18 * 8
        .set futex_wake_shared, 1
        .set futex_wake_private, 129
        .set restart_syscall, -512

// The unwind information skips the stub: this function appears to have been called by the original code.
function retread_with_registers
        .cfi_def_cfa rsp, red_zone + 24
        .cfi_offset rip, -(red_zone + 16)
        push [rsp + 8]
        .cfi_adjust_cfa_offset 8
        pushfq
        .cfi_adjust_cfa_offset 8
        .irp register, r15, r14, r13, r12, r11, r10, r9, r8, rdi, rsi, rbp, rax, rbx, rdx, rcx, rax
        save \register
        .endr
        mov rax, [rsp + registers_size + 16]
        mov [rsp + 6 * 8], rax
        lea rax, [rsp + registers_size + 24 + red_zone]
        mov [rsp + 4 * 8], rax
        cld
        mov rdi, rsp
        mov rbx, rsp
        .cfi_def_cfa_register rbx
        and rsp, -16
        call retread_handle_registers
        mov rsp, rbx
        .cfi_def_cfa_register rsp
        mov rax, [rsp + 6 * 8]
        mov [rsp + registers_size + 16], rax
        .irp register, rax, rcx, rdx, rbx, rsi, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15
        restore \register
        .endr
        popfq
        lea rsp, [rsp + 8]
        .cfi_adjust_cfa_offset -16
        ret
end retread_with_registers

// What a stub does, for a call that has none. rcx is where the program goes on.
function retread_missed_call
        .cfi_undefined rip
        lea rsp, [rsp - red_zone]
        push rsi
        push rcx
        lea rsi, [rip + retread_missed_probe]
        call retread_with_registers
        lea rsp, [rsp + 8]
        pop rsi
        lea rsp, [rsp + red_zone]
        jmp rcx
end retread_missed_call

export retread_program_calls_begin
function retread_interruptible_syscall
        mov rax, rdi
        mov rcx, rdx
        load_syscall_arguments
export retread_syscall_pending_begin
        cmp dword ptr [rcx], 0
        jne retread_syscall_abandon
        syscall
export retread_syscall_pending_end
        ret
export retread_syscall_abandon
        mov rax, restart_syscall
        ret
end retread_interruptible_syscall

function retread_clone
        .irp register, r12, r13, r14, r15
        save \register
        .endr
        mov r12, rdx
        mov r13, rcx
        mov r14, r8
        mov r15, r9
        mov rax, rdi
        mov rdx, rsi
        test r14, r14
        jz 1f
        sub r15, rsp
        mov rdi, r14
        mov rsi, rsp
        mov rcx, r15
        rep movsb
1:      mov rsi, rdx
        load_syscall_arguments
        syscall
        test rax, rax
        jz 3f
        test r14, r14
        jz 2f
        mov rdi, rsp
        mov rsi, r14
        mov rcx, r15
        rep movsb
2:      .irp register, r15, r14, r13, r12
        restore \register
        .endr
        ret
3:      .cfi_undefined rip
        test r14, r14
        jnz 4f
        test r15, r15
        cmovnz rsp, r15
4:      sub rsp, red_zone
        and rsp, -16
        mov rdi, r13
        call r12
        ud2
end retread_clone
export retread_program_calls_end

function retread_resume
        .cfi_undefined rip
        sub qword ptr [rdi + 4 * 8], red_zone + 8
        mov rax, [rdi + 4 * 8]
        mov [rax], rsi
        mov rsp, rdi
        .irp register, rax, rcx, rdx, rbx, rbp, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15
        pop \register
        .endr
        popfq
        // The red zone keeps signal handlers off the saved stack pointer.
        mov rsp, [rsp - 13 * 8]
        ret red_zone
end retread_resume

function retread_exit_thread
        .cfi_undefined rip
        mov r12, rdi
        mov r13, rdx
        mov r14d, ecx
        mov r15, rsi
        test r8, r8
        jz 0f
        mov rdi, r8
        mov rsi, r9
        mov eax, __NR_munmap
        syscall
0:      mov rdi, r15
        mov edx, 0x7fffffff
        test rdi, rdi
        jz 1f
        mov dword ptr [rdi], 0
        mov esi, futex_wake_shared
        mov eax, __NR_futex
        syscall
1:      mov rdi, r13
        test rdi, rdi
        jz 2f
        mov [rdi], r14d
        mov esi, futex_wake_private
        mov eax, __NR_futex
        syscall
2:      mov rdi, r12
        mov eax, __NR_exit
        syscall
        ud2
end retread_exit_thread

function retread_call_handler
        save rbp
        mov rbp, rsp
        .cfi_def_cfa_register rbp
        mov rsp, r8
        and rsp, -16
        xor eax, eax
        call rcx
        mov rsp, rbp
        .cfi_def_cfa_register rsp
        restore rbp
        ret
end retread_call_handler

// Says that a register, by its DWARF number, is in that slot of the ucontext_t that rbx points to.
.macro  in_context number, slot
        .cfi_escape 0x10, \number, 3, 0x73, (40 + 8 * \slot) & 0x7f | 0x80, (40 + 8 * \slot) >> 7
.endm

function retread_call_handler_from_context
        .cfi_signal_frame
        save rbp
        save rbx
        mov rbp, rsp
        mov rbx, rdx
        .cfi_remember_state
        .cfi_escape 0x0f, 4, 0x73, 0xa0, 0x01, 0x06  // the frame's address is in the slot of rsp
        .irp number, 8, 9, 10, 11, 12, 13, 14, 15
        in_context \number, (\number-8)
        .endr
        in_context 5, 8
        in_context 4, 9
        in_context 6, 10
        in_context 3, 11
        in_context 1, 12
        in_context 0, 13
        in_context 2, 14
        in_context 7, 15
        in_context 16, 16
        mov rsp, r8
        and rsp, -16
        xor eax, eax
        call rcx
        mov rsp, rbp
        .cfi_restore_state
        restore rbx
        restore rbp
        ret
end retread_call_handler_from_context

function retread_scrub_stack
        mov rcx, rdi
        mov rdx, rsp
        .cfi_def_cfa_register rdx
        sub rsp, rcx
        mov rdi, rsp
        xor eax, eax
        rep stosb
        mov rsp, rdx
        .cfi_def_cfa_register rsp
        ret
end retread_scrub_stack

// libgcc and gdb know a signal frame by these bytes and this name, if no unwind information covers them.
        nop
        .type __restore_rt, @function
export __restore_rt
        mov rax, __NR_rt_sigreturn
        syscall
        .size __restore_rt, . - __restore_rt

        .section .note.GNU-stack, "", @progbits
