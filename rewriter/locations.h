// Guesses which memory operands of a function are the same location.
//
// Every value is a root plus a constant. Copies, lea, added constants and spills to the stack keep the root;
// a load makes a root from the location that it reads, so loading one pointer twice gives one value. Where
// paths meet, the first to arrive wins. None of this is sound, and none of it needs to be: a wrong guess adds
// or misses a probe, and never changes what the program computes.
#pragma once

#include <compare>
#include <vector>

#include "rewriter/imports.h"
#include "rewriter/instruction.h"

namespace retread::rewriter {

struct Value {
  // Roots of the first two scopes mean the same in every function of the module.
  enum class Scope : std::uint8_t { module, thread, stack, function };

  std::uint64_t root = 0;  // zero for a constant or an address in the module
  std::int64_t offset = 0;
  Scope scope = Scope::module;

  auto operator<=>(const Value&) const = default;
};

// What a register holds when the function is entered.
Value argument_in(Register which);

struct Locations {
  std::vector<Value> operands;    // the address of each instruction's memory operand, if it has one
  std::vector<Value> sync_words;  // those passed to futex system calls and to __cxa_guard_acquire
  std::vector<Value> lent_words;  // those passed to a library's atomic functions
};

// The inline check before such a call is an atomic load.
bool acquires_guard(const Instruction& instruction, Imports& imports);

// As those of APR, GLib, NSPR and libatomic are named. Their first argument is the word.
bool names_atomic_function(std::string_view name);
bool calls_atomic_function(const Instruction& instruction, Imports& imports);

Locations find_locations(Code code, Imports& imports);

}  // namespace retread::rewriter
