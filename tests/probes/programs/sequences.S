// Instruction sequences whose every byte matters to a test. Each takes its arguments as a C function would.
        .intel_syntax noprefix
        .text

        .macro label name
        .globl \name
\name:
        .endm

        .macro function name
        .type \name, @function
        label \name
        .cfi_startproc
        .endm

        .macro end
        .cfi_endproc
        .endm

// Returns base[index + 1].
function load_indexed
        mov rax, [rdi + rsi * 8 + 8]
        label after_load_indexed
        ret
        end

// As in glibc's longjmp, the filler would swallow the start of the next instruction.
function syscall_before_filler
        mov eax, 39
        syscall
        test eax, eax
        jnz 1f
        call abort@plt
        .byte 5, 5
1:      mov rcx, rdi
        mov rdx, rsi
        ret
        end

// As in Python 3.13: a waiter sets a bit, and the interpreter tests the byte that holds it.
function request_lock
        call pthread_cond_timedwait@plt
        lock or qword ptr [rbx + 0x718], 1
        ret
        end

function dispatch
        mov rcx, [rsi + 0x718]
        add rcx, [rcx]
        mov rax, [rdi + 0x718]
        add rsi, 4
        test al, al
        .rept 48
        jz 1f
        jmp rdx
1:
        .endr
        ret
        end

function store_vector
        pxor xmm0, xmm0
        movups [rdi], xmm0
        ret
        end

// Returns bit 0 for a carry and bit 1 for an overflow in rsi + rdx, with accesses before the flags are read.
function flags_across_accesses
        add rsi, rdx
        mov rcx, [rdi]
        mov rcx, [rip + counter]
        setc al
        seto cl
        lea eax, [rax + rcx * 2]
        movzx eax, al
        ret
        end

// Returns its second argument by way of both ends of the red zone.
function red_zone_across_access
        mov [rsp - 8], rsi
        mov [rsp - 128], rsi
        mov rax, [rdi]
        lea rcx, [rip + 1f]
        jmp rcx
1:      mov rax, [rsp - 8]
        and rax, [rsp - 128]
        ret
        end

// Returns 1 if rdi is below rsi, having jumped indirectly between the comparison and its use.
function flags_across_jump
        mov rax, [rip + plain]
        lea rcx, [rip + 1f]
        cmp rdi, rsi
        jmp rcx
1:      setb al
        movzx eax, al
        ret
        end

function add_to_counter
        lock add [rip + counter], rdi
        ret
        end

// Returns 1 if the counter equals the argument.
function counter_equals
        xor eax, eax
        cmp [rip + counter], rdi
        sete al
        ret
        end

// Exchanges with the stack guard in the thread's control block and back, and returns its address.
function exchange_in_thread_block
        xchg fs:[0x28], rdi
        xchg fs:[0x28], rdi
        mov rax, fs:[0]
        add rax, 0x28
        ret
        end

// As glibc does while there is one thread.
function add_skipping_lock
        test esi, esi
        jz 1f
        lock
1:      inc qword ptr [rdi]
        ret
        end

// Returns the sum of rsi words.
function sum_with_loop_instruction
        xor eax, eax
        mov rcx, rsi
        jrcxz 2f
        label sum_loop
1:      add rax, [rdi + rcx * 8 - 8]
        loop 1b
        label after_sum_loop
2:      ret
        end

// Calls the argument three times in a row, which leaves no room to keep the calls in place. Returns the last
// result.
function call_thrice
        push rbx
        mov rbx, rdi
        push rdi
        push rdi
        call rbx
        call rbx
        call [rsp]
        label after_third_call
        add rsp, 16
        pop rbx
        ret
        end

function call_once
        push rbx
        mov rax, [rip + plain]
        call rdi
        label after_only_call
        pop rbx
        ret
        end

// Calls rcx with the trap flag set.
function call_stepping
        pushfq
        pushfq
        or dword ptr [rsp], 0x100
        popfq
        nop
        call rcx
        popfq
        ret
        end

function fill_bytes
        mov rcx, rsi
        mov al, 7
        rep stosb
        ret
        end

// Copies rdx bytes unless ecx is zero.
function copy_if
        test ecx, ecx
        jnz memcpy@PLT
        ret
        end

function process_id
        mov eax, 39
        syscall
        label after_process_id_syscall
        ret
        end

// Returns it after its unwind information has ended.
function process_id_past_the_end
        mov eax, 39
        end
        syscall
        ret

function random_in_r9
        rdrand r9d
        mov eax, r9d
        ret
        end

// Returns 42, from a table in the middle of its code that also decodes as instructions.
function holds_data
        mov rax, [rip + plain]
        lea rax, [rip + 1f]
        movzx eax, byte ptr [rax]
        ret
1:      .byte 42, 0xc0
        mov eax, 39
        syscall
        ret
        end

// Enters the next function in its middle, and returns what that does.
function enter_neighbour
        mov eax, 100
        jmp 1f
        end

function neighbour
        lock inc qword ptr [rdi]
        xor eax, eax
1:      add eax, 5
        ret
        end
        .nops 4

// Enters the next function at its last byte, and returns 100.
function enter_last_byte
        mov eax, 100
        jmp 1f
        end

function cramped_neighbour
        lock inc qword ptr [rdi]
        xor eax, eax
1:      ret
        end

        // Returns 7 for case 0 and 2 for case 1. Both lie in the next function, as they may in a `.cold` part.
function switch_into_neighbour
        lea rdx, [rip + 3f]
        movsxd rcx, dword ptr [rdx + rdi * 4]
        add rcx, rdx
        xor eax, eax
        jmp rcx
        end

function cases
        lock inc qword ptr [rdi]
        .nops 8
1:      add eax, 5
2:      add eax, 2
        ret
        end
        .nops 4

        .section .rodata
3:      .long 1b - 3b, 2b - 3b

        .data
counter:
        .quad 0
plain:  .quad 0

        .section .note.GNU-stack, "", @progbits
