// A tracee's code and registers as they would be without probes.
//
// Each instruction has one *raw place* in the code that really runs: after its first probes, so that a thread
// that stands there has had its turn. A thread that waits is shown at the next instruction that it will come
// to, or in the wrapper that it has called.
#pragma once

#include "replayer/debug/tracee.h"
#include "rewriter/touches.h"
#include "supervisor/inspect/unwinder.h"

namespace retread {

class ProgramView {
 public:
  struct Access {
    Address address;
    std::size_t size;
    bool reads;
    bool writes;
  };

  // `first` must outlive it.
  ProgramView(Tracee& first, const Session& session);

  // Call it whenever the tracee has run or is another one.
  void look_at(Tracee& tracee);

  [[nodiscard]] const RuntimeView& runtime() const { return runtime_; }

  // Nothing where there is no code at present.
  std::optional<Address> raw_place(Address pc);
  [[nodiscard]] Position position(const CpuRegisters& raw, std::uint64_t ticks) const;
  // Where a thread that is to begin with that instruction must go.
  [[nodiscard]] Address entry_to(Address pc) const;
  // The instruction that holds this byte, if it is in a copied function. Otherwise the byte.
  [[nodiscard]] Address instruction_around(Address byte) const;

  CpuRegisters shown(const CpuRegisters& raw);
  // Of the wrapper that `shown` has given.
  std::optional<CpuRegisters> caller_of(const CpuRegisters& shown);

  [[nodiscard]] std::string read(Address address, std::size_t size);
  [[nodiscard]] std::optional<rewriter::Instruction> decode(Address pc);
  // These take the registers of a thread that is about to run the instruction.
  Places successors(const CpuRegisters& shown);
  std::vector<Access> accesses(const CpuRegisters& shown);

 private:
  [[nodiscard]] std::optional<Address> find_raw_place(Address pc);

  Tracee* tracee_;
  pid_t id_;
  std::uint64_t module_changes_;
  ProcessMemory memory_;
  RuntimeView runtime_;
  Unwinder unwinder_;
  std::map<Address, std::optional<Address>> raw_places_;
  std::map<std::string, File> files_;
};

}  // namespace retread
