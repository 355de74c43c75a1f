// A rewritten function computes what the original does, whatever instructions it is made of.
#include <fmt/format.h>
#include <gtest/gtest.h>
#include <rapidcheck.h>

#include <cstring>

#include "runtime/probes/shortcuts.h"
#include "tests/probes/probed_library.h"
#include "tests/support/run.h"

namespace retread::test {
namespace {

// What a function may read and must leave the same: its data first, then its registers and flags.
using Memory = std::array<std::uint64_t, 48>;

constexpr std::array scratch_registers{"rax", "rcx", "rdx", "rsi", "rdi", "r8", "r9", "r10", "r11"};

// {a} and {b} are registers, {m} is an address, {c} a condition and {n} a small number. A label {l} lies
// ahead. rbx points to the data, rbp holds a small index, and r12 is for one piece's own use. No piece leaves
// one of the flags that the conditions test undefined.
constexpr std::array forms{
    "mov {a}, {m}",
    "mov {m}, {a}",
    "movzx {a}, byte ptr {m}",
    "add {a}, {m}",
    "adc {m}, {a}",
    "sbb {a}, {b}",
    "xor {a}, {b}",
    "cmp {a}, {m}",
    "lea {b}, {m}; adc qword ptr [{b}], {n}; mov {b}, {n}",
    "mov {b}, 3; cmov{c} {a}, [rbx + {b} * 8]",
    "inc qword ptr {m}",
    "rcl qword ptr {m}, 1",
    "stc",
    "set{c} byte ptr {m}",
    "cmov{c} {a}, {m}",
    "xchg {m}, {a}",
    "lock xadd {m}, {a}",
    "lock cmpxchg {m}, {a}",
    "lock sub qword ptr {m}, {n}",
    "movups xmm0, {m}",
    "movups {m}, xmm0",
    "push qword ptr {m}; pop {a}",
    "mov [rsp - 8], {a}; mov {b}, {m}; add {b}, [rsp - 8]",
    "mov [rsp - 128], {a}; not qword ptr {m}; mov {b}, [rsp - 128]",
    "lea rsi, [rbx + {n}]; lea rdi, [rbx + 64]; mov ecx, {n}; rep movsb; sub rsi, rbx; sub rdi, rbx",
    "mov r12d, 3; 1: add {m}, {a}; dec r12d; jnz 1b",
    "j{c} {l}",
    "jmp {l}",
    "jrcxz 1f; jmp {l}; 1:",
    "lea r12, [rip + {l}]; jmp r12",
    "lea r12, [rip + {l}]; mov [rbx + 376], r12; jmp [rbx + 376]",
    "call helper; xor {a}, {b}",
    "lea r12, [rip + helper]; call r12; xor {a}, {b}",
};

struct Piece {
  std::size_t form;
  std::array<std::uint8_t, 6> choices;
};

std::string text_of(const Piece& piece, std::size_t place, std::size_t last_label) {
  constexpr std::array conditions{"z", "nz", "c", "nc", "o", "s", "l", "ge", "a", "p"};
  const auto [a, b, m, c, n, l] = piece.choices;
  const std::array addresses{fmt::format("[rbx + {}]", m % 16 * 8),
                             fmt::format("[rbx + rbp * 8 + {}]", m % 8 * 8),
                             fmt::format("[rip + globals + {}]", m % 3 * 8)};
  return fmt::format(
      fmt::runtime(forms.at(piece.form)), fmt::arg("a", scratch_registers.at(a % scratch_registers.size())),
      fmt::arg("b", scratch_registers.at(b % scratch_registers.size())),
      fmt::arg("m", addresses.at(m / 16 % 3)), fmt::arg("c", conditions.at(c % conditions.size())),
      fmt::arg("n", n % 32), fmt::arg("l", fmt::format(".L{}", std::min(place + 1 + l % 4, last_label))));
}

// The function's name is the one by which ProbedLibrary finds a library.
std::string source_of(const std::vector<Piece>& body) {
  std::string text = R"(.intel_syntax noprefix
    .section .note.GNU-stack, "", @progbits
    .bss; .p2align 6; globals: .zero 32
    .text
    helper: .cfi_startproc; add [rbx + 8], rax; ret; .cfi_endproc
    .globl load_indexed; load_indexed: .cfi_startproc
    push rbx; push rbp; push r12; mov rbx, rdi; mov ebp, 2
    movups xmm0, [rbx]; movups [rip + globals], xmm0; movups [rip + globals + 16], xmm0
  )";
  for (std::size_t index = 0; index < scratch_registers.size(); ++index)
    text += fmt::format("mov {}, [rbx + {}]\n", scratch_registers.at(index), 8 * index);
  text += "cmp rax, rcx\n";
  for (std::size_t place = 0; place < body.size(); ++place)
    text += fmt::format(".L{}: {}\n", place, text_of(body[place], place, body.size()));
  text += fmt::format(".L{}:\n", body.size());
  for (std::size_t index = 0; index < scratch_registers.size(); ++index)
    text += fmt::format("mov [rbx + {}], {}\n", 192 + 8 * index, scratch_registers.at(index));
  return text + R"(movups [rbx + 272], xmm0
    setz [rbx + 288]; setc [rbx + 289]; seto [rbx + 290]; sets [rbx + 291]; setp [rbx + 292]
    movups xmm0, [rip + globals]; movups [rbx + 304], xmm0
    movups xmm0, [rip + globals + 16]; movups [rbx + 320], xmm0
    pop r12; pop rbp; pop rbx; ret; .cfi_endproc
  )";
}

TEST(RewrittenFunction, ComputesWhatTheOriginalDoes) {
  const auto any_piece =
      rc::gen::build<Piece>(rc::gen::set(&Piece::form, rc::gen::inRange<std::size_t>(0, forms.size())),
                            rc::gen::set(&Piece::choices));
  EXPECT_TRUE(rc::check([&] {
    const std::string source =
        source_of(*rc::gen::container<std::vector<Piece>>(rc::gen::resize(100, any_piece)));
    const auto input = *rc::gen::arbitrary<Memory>();
    const Density density = *rc::gen::element(plain, dense, with_shortcuts);
    RC_LOG() << source;
    const TempFolder folder;
    const Outcome built = run({"cc", "-shared", "-nostdlib", "-Wl,--eh-frame-hdr",
                               folder.write("f.s", source), "-o", folder / "f.so"});
    RC_ASSERT(built.err == std::string());

    ProbedLibrary library(folder / "f.so");
    Memory original = input;
    library.call("load_indexed", original.data());
    RC_ASSERT(library.install({.density = density, .cache_folder = folder.path()}) == std::string());
    Memory rewritten = input;
    library.call("load_indexed", rewritten.data());
    RC_ASSERT(rewritten == original);
    RC_ASSERT(density.watch != Density::Watch::dense || trace.steps > 0);
    if (!density.shortcuts) return;

    const std::int64_t steps = trace.steps;
    std::int64_t steps_left = steps + 1;
    for (const Probe& probe : library.module().probes)
      open_shortcut(*shortcut_of(probe), 0, SIZE_MAX, steps_left);
    rewritten = input;
    library.call("load_indexed", rewritten.data());
    RC_ASSERT(rewritten == original);
    RC_ASSERT(steps_left == 1);
    RC_ASSERT(trace.steps == 0);
  }));
}

}  // namespace
}  // namespace retread::test
