from irspnc.model.cascade import Cascade

__all__ = ["Cascade"]
