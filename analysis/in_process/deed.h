// One call of an Analysis, in a form that another can repeat.
#pragma once

#include "analysis/in_process/trace.h"

namespace retread::analysis {

// Of a lock.
enum class Nature : std::uint8_t {
  plain,
  knows_owner,      // and never keeps that thread waiting
  prefers_writers,  // even to a thread that is reading already
};

struct Deed {
  enum class Kind : std::uint8_t { accesses, calls, returns, sends, receives, excuses, creates, joins };

  Kind kind = Kind::accesses;
  ThreadId thread = ThreadId::none;
  // The site and the address serve all kinds. For the last two, the address is the other thread's number.
  Access access{};
  // Of a synchronisation call.
  SyncOp op = SyncOp::mutex_lock;
  Patience patience = Patience::forever;
  Nature nature = Nature::plain;
  int result = 0;
  Address mutex = 0;

  static Deed on(Kind kind, ThreadId thread, Address address, std::size_t size = 1) {
    return {kind, thread, {SiteId::unknown, address, size, AccessKind::read, Form::lock}};
  }
  static Deed of(Kind kind, ThreadId thread, SiteId site, const SyncCall& call, Nature nature, int result) {
    return {kind,    thread,        {site, call.object, 1, AccessKind::read, Form::lock},
            call.op, call.patience, nature,
            result,  call.mutex};
  }
};

class Listener {
 public:
  virtual void hear(const Deed& deed) = 0;

 protected:
  ~Listener() = default;
};

}  // namespace retread::analysis
